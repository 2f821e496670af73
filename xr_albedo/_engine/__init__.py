"""Running the physics quickly and lazily: the compiler, the caches and the chunks.

It holds no physics.
"""
