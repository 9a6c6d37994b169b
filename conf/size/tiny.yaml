name: tiny
grid_points: 4 # along each axis of a search
