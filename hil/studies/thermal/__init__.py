"""`bmsloop train thermal` and `bmsloop study thermal`"""
