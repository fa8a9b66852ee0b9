# The paper's codebook for the chosen graph and M. `codebook=NAME|PATH|[LIST]` sets `source`.
source: paper
