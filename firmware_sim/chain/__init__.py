"""The whole chain for one stream: detector, mains canceller and a preset's denoiser."""
