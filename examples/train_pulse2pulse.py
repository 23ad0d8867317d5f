"""Train Pulse2Pulse: `accelerate launch examples/train_pulse2pulse.py --data DIR`. See docs/baselines.md."""

from sediff.cli.train_baseline import main

if __name__ == "__main__":
    main("pulse2pulse")
