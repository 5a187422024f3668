name: Release

on:
  release:
    types: [published]
  workflow_dispatch:

permissions:
  contents: write

jobs:
  wheel:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.11
            3.12
            3.13
      - name: Compile the kernels for each Python
        run: for version in 3.11 3.12 3.13; do make wheel PYTHON=python$version VENV=.venv-$version; done
      - name: Check the wheel under each Python
        run: for version in 3.11 3.12 3.13; do PYTHON=.venv-$version/bin/python bash .ci/check_wheel; done
      - uses: actions/upload-artifact@v4
        with:
          name: wheel
          path: dist/*.whl
      - name: Attach the wheel to the release
        if: github.event_name == 'release'
        run: gh release upload "$TAG" dist/*.whl constraints.txt --clobber
        env:
          GH_TOKEN: ${{ github.token }}
          TAG: ${{ github.event.release.tag_name }}
