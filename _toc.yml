format: jb-book
root: chapters/start/index
parts:
  - caption: Start
    chapters:
      - file: chapters/start/quickstart
      - file: chapters/start/notation
      - file: chapters/start/importance-sampling
  - caption: Optimal projection
    chapters:
      - file: chapters/projection/theory
      - file: chapters/projection/proofs
      - file: chapters/projection/framework
      - file: chapters/projection/linear
      - file: chapters/projection/parabola
      - file: chapters/projection/banana
      - file: chapters/projection/portfolio
      - file: chapters/projection/asian
      - file: chapters/projection/lessons
  - caption: Cross-entropy in high dimension
    chapters:
      - file: chapters/cross-entropy/efficiency
      - file: chapters/cross-entropy/proofs
      - file: chapters/cross-entropy/experiments
  - caption: Integrals over a box
    chapters:
      - file: chapters/boxes/truncated-mixtures
  - caption: Your own model
    chapters:
      - file: chapters/own-model/method
      - file: chapters/own-model/five-cases
      - file: chapters/own-model/how-to
      - file: chapters/own-model/seepage
      - file: chapters/own-model/credit
      - file: chapters/own-model/comparison
      - file: chapters/own-model/limits
  - caption: Reference
    chapters:
      - file: chapters/reference/api
      - file: chapters/reference/errata
      - file: chapters/reference/instructors
      - file: chapters/reference/glossary
      - file: chapters/reference/bibliography
