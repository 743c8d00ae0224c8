PYTHON ?= python3
BIN := .venv/bin
DEMO := outputs/demo

.PHONY: install test lint demo

install: .venv/installed

.venv/installed: pyproject.toml
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# One thread for each worker is faster than workers that fight over the cores.
test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses auto --maxprocesses 8 --dist loadfile

demo: install
	$(BIN)/python train.py output_dir=$(DEMO) resume=false 'models=[green,chrom,pos,region_net]'
	$(BIN)/rppg-dl simulate scenario=mild subjects=1 seed=7 bpm=72 skin_tone=3 duration_s=30 output_dir=$(DEMO)/simulated
	$(BIN)/python infer.py $(DEMO)/simulated/subject1/vid.mp4 checkpoint=$(DEMO)/checkpoints/best.ckpt
	$(BIN)/python infer.py $(DEMO)/simulated/subject1/vid.mp4 plot=$(DEMO)/result.png output=$(DEMO)/result.json
	@echo "The simulated face beats at 72 bpm on average. See $(DEMO)/report.html and $(DEMO)/result.png."
