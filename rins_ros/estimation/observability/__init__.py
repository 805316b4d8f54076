"""What the anchors and the motion leave unmeasured, and keeping the filter from believing otherwise."""
