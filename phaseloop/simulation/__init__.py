"""A brain and a rig to try phaseloop on."""
