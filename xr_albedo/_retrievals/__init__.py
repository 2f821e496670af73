"""The methods that turn a scene into albedo. They gather inputs, and call the physics."""
