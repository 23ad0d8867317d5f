"""The smallest task: the slope of a line. As a script it trains slowly, to be killed."""

import sys
import time

import torch

from sediff.training import LoopSettings, Step, Task, fit


class LineTask(Task):
    def __init__(self, validation_slope=3.0, pause_s=0.0):
        super().__init__()
        self.model = torch.nn.Linear(1, 1, bias=False)
        torch.nn.init.zeros_(self.model.weight)
        self.slopes, self.pause_s = (3.0, validation_slope), pause_s

    def slope(self):
        return self.model.weight.item()

    def batch(self, size, rng, validation=False):
        time.sleep(self.pause_s)
        x = torch.tensor(rng.normal(size=(size, 1)), dtype=torch.float32)
        return {"x": x, "y": self.slopes[validation] * x + 0.05 * torch.randn(size, 1)}

    def forward(self, batch):
        return Step((self.model(batch["x"]) - batch["y"]).square().mean(), values={"slope": self.model.weight})


if __name__ == "__main__":
    fit(LineTask(pause_s=0.2), LoopSettings(300, 4, 0.01, checkpoint_minutes=0), sys.argv[1])
