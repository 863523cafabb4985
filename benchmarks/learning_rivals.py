"""Scores a rival on `pair.npz` in the working folder, for `learning_peers.py`.

Each rival is tuned on the ground truth, which no user could do.
"""

import itertools
import json
import sys
import time
from pathlib import Path

import numpy as np

# The least CPU seconds of training between two looks at the ground truth.
BETWEEN = 20


def psnr(image, truth):
    return float(10 * np.log10(np.ptp(truth) ** 2 / np.mean((image - truth) ** 2)))


def noise2void(raw, truth, *budgets):
    """Return the best PSNR that training reached within each of these CPU times."""
    import torch
    from careamics import CAREamist
    from careamics.config import create_advanced_n2v_config
    from lightning.pytorch import Callback
    from torch.optim.swa_utils import AveragedModel

    torch.set_num_threads(1)
    scaled, history = torch.tensor((raw - raw.mean()) / raw.std())[:, None], []

    class Scoring(Callback):
        """Scores a running mean of the weights, which is steadier and better than the last."""

        used, looked, mean = 0.0, 0.0, None

        def on_train_batch_start(self, *_):
            self.began = time.process_time()

        def on_train_batch_end(self, trainer, module, *_):
            self.used += time.process_time() - self.began
            self.mean = self.mean or AveragedModel(
                module.model,
                avg_fn=lambda mean, new, count: mean + (new - mean) / (1 + 0.1 * count),
                use_buffers=True,
            )
            self.mean.update_parameters(module.model)
            due = any(self.looked < budget <= self.used for budget in budgets)
            if due or self.used - self.looked > max(BETWEEN, self.used / 3):
                with torch.no_grad():
                    frames = [self.mean.eval()(frame[None]) for frame in scaled]
                result = torch.cat(frames)[:, 0].numpy() * raw.std() + raw.mean()
                history.append((self.looked, psnr(result, truth)))
                print(f"{self.used:.0f} s: {history[-1][1]:.2f} dB", file=sys.stderr)
                self.looked = self.used
            trainer.should_stop = self.used >= max(budgets)

    # The defaults suit a GPU. Smaller batches, more masked pixels and a larger step size make
    # much better use of a CPU's time.
    config = create_advanced_n2v_config(
        "rival",
        "array",
        "SYX",
        patch_size=(64, 64),
        batch_size=8,
        num_epochs=10_000,
        n_val_patches=4,
        masked_pixel_percentage=5,
        num_workers=0,
        optimizer_params={"lr": 1e-3},
        lr_scheduler_params={"patience": 50},
        seed=1,
    )
    CAREamist(config, callbacks=[Scoring()], enable_progress_bar=False).train(
        train_data=raw
    )
    return [max(score for at, score in history if at < budget) for budget in budgets]


def ndsafir(raw, truth):
    """Return the best PSNR across time. It gets Anscombe's transform and its exact inverse."""
    from ndsafir import denoise_gaussian

    def denoised(movie, radius, iterations, pvalue):
        stable = denoise_gaussian(
            2 * np.sqrt(movie + np.float32(3 / 8)),
            axes="TYX",
            noise_std=1.0,
            patch=[0, radius, radius],
            max_iter=iterations,
            pvalue=pvalue,
            nthreads=1,
        ).clip(1.23)
        # Makitalo and Foi's closed form, IEEE TIP 20, 2011.
        root = np.sqrt(1.5)
        rest = root / 4 / stable - 11 / 8 / stable**2 + 5 / 8 * root / stable**3
        return stable**2 / 4 - 1 / 8 + rest

    def score(choice, part=np.s_[:]):
        return psnr(denoised(raw[part], *choice), truth[part])

    choices = itertools.product((1, 2, 3), (2, 3, 4, 5), (0.01, 0.1, 0.3))
    best = max(choices, key=lambda choice: score(choice, np.s_[20:30, 40:88, 40:88]))
    print("radius, iterations and p-value:", best, file=sys.stderr)
    return [score(best)]


if __name__ == "__main__":
    pair, rival = np.load("pair.npz"), {f.__name__: f for f in (noise2void, ndsafir)}
    images = (pair[name].astype(np.float32) for name in ("raw", "truth"))
    scores = rival[sys.argv[1]](*images, *map(float, sys.argv[2:]))
    Path("scores.json").write_text(json.dumps(scores))
