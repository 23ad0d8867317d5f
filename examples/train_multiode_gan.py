"""Train MultiODE-GAN: `accelerate launch examples/train_multiode_gan.py --data DIR`. See docs/baselines.md."""

from sediff.cli.train_baseline import main

if __name__ == "__main__":
    main("multiode-gan")
