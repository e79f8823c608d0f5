"""Result folders, the frame of every report, and the charts that reports share."""
