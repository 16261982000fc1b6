"""The auditory model's forward pass in PyTorch, and a loss on its statistics.

The filters, the rates of their bands, the taper and the loss's weights all come from the NumPy
model. Only the arithmetic is repeated here, in operations that PyTorch can differentiate and
compile. No step waits for a GPU to give a tensor's values. On a CPU, `kernels` runs the cochlea.

A waveform goes through `waveforms.prepared`, and then `measuring.Filters`, which shows the model.
"""
