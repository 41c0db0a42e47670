"""Check EM for the classic models, in a program that shows nothing but its estimate.

Run from the same seed for T and T + 1 iterations, a right program gives two answers that are one
true EM step apart. Where they are not, the true step is altered, one habit at a time, until it
gives the program's answers.

    battery ─► runs ─► layouts ─► pairs ─► explanation ─► examination ─► report
"""
