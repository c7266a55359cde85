pub struct Text;

#[erl_bridge::functions]
impl Text {
    pub fn width(text: &str) -> usize {
        text.chars().count()
    }

    #[dirty_cpu]
    pub fn sort(mut words: Vec<String>) -> Vec<String> {
        words.sort();
        words
    }
}
