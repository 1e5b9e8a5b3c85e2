def decode(b,p): return b.decode(),""
