"""Business surveys: hotdeck beside Statistics Canada's Banff. docs/business.md has the results."""
