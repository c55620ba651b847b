"""Assets on factors whose scales follow a GARCH-type recursion, with normal or stable shocks."""
