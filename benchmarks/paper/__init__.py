"""The experiments of Aravkin, Burke and Pillonetto (2013), a module for each."""
