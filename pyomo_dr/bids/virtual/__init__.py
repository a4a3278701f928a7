"""Virtual batteries: a few ordinary batteries whose every dispatch some loads can follow.

The sum of the sets `A·x <= b_k` lies within `A·x <= Σ b_k`. So a load whose limits cover a fixed
path, plus multiples of the limits of some *prototypes*, can follow any path of each prototype by
those multiples. All the loads' multiples of one prototype add up to one battery.
"""
