"""`bmsloop study dsm`"""
