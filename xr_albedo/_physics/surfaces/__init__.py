"""The surface models, their BRDFs, and the steps from reflectance to broadband albedo."""
