"""Readings taken away from the controller: on a lab meter, or at a ground station."""
