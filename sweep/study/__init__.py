"""Files to a checked Study: schema, expressions, tables and JMVA."""
