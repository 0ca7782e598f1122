"""The beta-burst neurofeedback experiment of He et al. 2019 and 2020."""
