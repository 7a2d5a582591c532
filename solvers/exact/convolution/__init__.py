"""Convolution (Buzen; Reiser and Kobayashi), dynamically scaled and free of subtraction."""
