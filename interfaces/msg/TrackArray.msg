# All the confirmed tracks at one time, in the order of their ids.

std_msgs/Header header

# Empty if no target is known.
Track[] tracks
