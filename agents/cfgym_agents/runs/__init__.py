"""What a run is: its folder, its settings, and the setups that it trains on."""
