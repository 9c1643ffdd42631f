def keep_for_updates(prepared, only): pass
