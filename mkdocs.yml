site_name: kaldi_dt
use_directory_urls: false  # So that the built site also opens from a folder.
theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from the network.
extra_css: [site.css]
hooks: [tools/site_hooks.py]
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
nav:
  - Home: index.md
  - Getting started:
      - Installation: installation.md
      - From recordings to transcripts: tutorial.md
  - How to:
      - In a Kaldi recipe: kaldi-recipes.md
      - Your recordings and texts: corpora.md
      - Train, transcribe and adapt: models.md
      - Align, and correct alignments: aligning.md
      - Coming from the Montreal Forced Aligner: mfa.md
      - A language without a lexicon: no-lexicon.md
      - Language models and new words: language-models.md
      - Pretrained encoders: encoders.md
      - Recipes: recipes.md
      - From Python: python.md
      - Clusters, memory and crashes: clusters.md
      - Troubleshooting: troubleshooting.md
  - Methods:
      - Which method: methods.md
      - The papers' tables: papers.md
      - P-MCE: pmce.md
      - A network: nnet.md
      - Semi-continuous HMMs: polynomial-tree.md
      - Guided training: gdt.md
      - The feature-weighting tree: weighting-tree.md
      - Frame rates and the CRF: frame-rates.md
  - Reference:
      - Results: results.md
      - Stages: stages.md
      - Python API: api.md
      - File formats: formats.md
      - Architecture: architecture.md
