"""Fine-tune privately: `python examples/train_private.py --data DIR --out DIR`. See docs/privacy.md."""

from sediff.cli.train_private import main

if __name__ == "__main__":
    main()
