# The paper's own Shapes: its eight 8-bit pictures, rebuilt from DOTmark, and its ten pairs.
# Without DOTmark, generated shapes stand in.
name: shapes_paper
category: Shapes
root: null # null: DOTMARK_DIR, then data/
ids: null # any two of 1001 to 1010, in place of `pair`
