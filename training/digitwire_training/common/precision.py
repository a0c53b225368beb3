"""The type that large matrix products are worked out in while training."""

import torch

# bfloat16 is three times as fast where the CPU has it. Elsewhere it is emulated, slowly.
PRODUCTS = torch.bfloat16 if torch.cpu.get_capabilities().get("avx512_bf16") else torch.float32
