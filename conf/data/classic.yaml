# The paper's eight ClassicImages of DOTmark. Without DOTmark, photographs stand in.
name: classic
category: ClassicImages
root: null # null: DOTMARK_DIR, then data/
ids: null # any two of 1001 to 1010, in place of `pair`
