"""Train SSSD-ECG: `accelerate launch examples/train_sssd_ecg.py --data DIR`. See docs/baselines.md."""

from sediff.cli.train_baseline import main

if __name__ == "__main__":
    main("sssd-ecg")
