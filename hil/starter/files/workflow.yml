name: firmware

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        target: [host, cortex-m4]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
          cache: pip
      # Compiled code. Each commit saves its own copy, and starts from the newest one.
      - uses: actions/cache@v4
        with:
          path: ~/.cache/bmsloop
          key: bmsloop-${{ matrix.target }}-${{ hashFiles('requirements.txt') }}-${{ github.sha }}
          restore-keys: bmsloop-${{ matrix.target }}-${{ hashFiles('requirements.txt') }}-
      - run: pip install -r requirements.txt
      - run: pytest --bms-target ${{ matrix.target }}:firmware --bms-out out/tests --junitxml out/tests.xml
      - run: bmsloop suite --target ${{ matrix.target }}:firmware --out out/safety
      - if: matrix.target != 'host'
        run: bmsloop timing scenarios/overcharge.toml --target ${{ matrix.target }}:firmware --budget budget.toml
      - if: always()
        uses: actions/upload-artifact@v4
        with:
          name: reports-${{ matrix.target }}
          path: out
