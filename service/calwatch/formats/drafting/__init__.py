"""`calwatch init`: a configuration drafted from sample files."""
