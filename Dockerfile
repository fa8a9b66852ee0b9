# CPU:   docker build -t scma .
# CUDA:  docker build -t scma --build-arg EXTRAS=cuda .      (the wheels carry CUDA; run with --gpus all)
# Run:   docker run --rm -v "$PWD:/data" scma ber
FROM python:3.13-slim
ARG EXTRAS=""
COPY pyproject.toml README.md LICENSE /source/
COPY scma_jax /source/scma_jax
COPY configs /source/configs
COPY experiments /source/experiments
RUN pip install --no-cache-dir "/source${EXTRAS:+[$EXTRAS]}" && rm -r /source
WORKDIR /data
ENTRYPOINT ["scma"]
CMD ["--help"]
