name: firmware

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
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
          key: bmsloop-${{ hashFiles('requirements.txt') }}-${{ github.sha }}
          restore-keys: bmsloop-${{ hashFiles('requirements.txt') }}-
      - run: pip install -r requirements.txt
      - run: pytest --bms-out out/tests --junitxml out/tests.xml
      - run: python stm32/build.py
      - run: pytest --bms-target stm32:build/firmware.elf --bms-out out/image --junitxml out/image.xml
      - if: always()
        uses: actions/upload-artifact@v4
        with:
          name: reports
          path: out
