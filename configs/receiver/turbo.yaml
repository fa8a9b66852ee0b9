name: turbo
