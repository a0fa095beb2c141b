"""The compiled kernels. They trust their arguments: only validated arrays may reach them."""
