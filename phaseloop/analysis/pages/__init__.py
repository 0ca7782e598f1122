"""What all reports share: the page, its folder and its drawings."""
