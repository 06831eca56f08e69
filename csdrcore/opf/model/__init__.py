"""The problem in per unit: network, dispatch, costs, periods and presets."""
