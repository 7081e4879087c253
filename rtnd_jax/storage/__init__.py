"""Files and folders: reading them, writing them whole, and knowing which are ours."""
