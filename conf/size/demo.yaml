name: demo
grid_points: 10
