"""What the atmosphere holds, and what it does to the light."""
