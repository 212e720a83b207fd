def may_hold_signal(path):
    return False
