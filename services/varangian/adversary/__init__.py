"""Private. The adversary: several worker identities that attack as one."""
