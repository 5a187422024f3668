# The paper's own ClassicImages: its eight 8-bit pictures, rebuilt from DOTmark, and its ten pairs.
# Without DOTmark, photographs stand in.
name: classic_paper
category: ClassicImages
root: null # null: DOTMARK_DIR, then data/
ids: null # any two of 1001 to 1010, in place of `pair`
