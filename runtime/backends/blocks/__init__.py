"""The block loop runs long chunks faster, by passing a block of samples through one stage at a
time.

It does the same operations as the tick loop on the same state, so it gives the same bits.
"""
