"""Train WaveGAN*: `accelerate launch examples/train_wavegan.py --data DIR`. See docs/baselines.md."""

from sediff.cli.train_baseline import main

if __name__ == "__main__":
    main("wavegan")
