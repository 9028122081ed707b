name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The install from a git URL cannot clone a shallow checkout.
      - uses: actions/setup-python@v5
        with:
          # The last is the default; 3.13 serves Colab's and the newest versions.
          python-version: |
            3.13
            3.11
      - run: bash .ci/run
