"""Many runs of one case, which give its failure load an error bar."""
