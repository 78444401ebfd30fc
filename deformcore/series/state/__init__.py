"""The state of a series between epochs. Only a part's own methods change it."""
