name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-node@v5
        with:
          node-version: 24
          cache: npm
      - uses: actions/setup-go@v6
        with:
          go-version-file: tools/go.mod
          cache: false
      - name: Cache the programs that the tests build
        uses: actions/cache@v4
        with:
          path: ~/.cache/nats-jwt-operator
          key: programs-${{ runner.os }}-${{ runner.arch }}-${{ hashFiles('tools/go.sum', 'tools/programs.json') }}
      - run: .ci/run

  image:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    strategy:
      matrix:
        target: [operator, account-server]
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: docker build --target ${{ matrix.target }} --tag built .
      - run: docker run --rm --read-only built --help
